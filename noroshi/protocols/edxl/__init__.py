"""The guideline's EDXL format (its appendix), as typed values that are read and written."""
