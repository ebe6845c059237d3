"""The centre segment of ISDB-T (ARIB STD-B31). All but `parameters` needs the `sdr` extra."""
