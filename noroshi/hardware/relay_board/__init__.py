"""A Modbus RTU relay board of the Waveshare family, with eight relays."""
