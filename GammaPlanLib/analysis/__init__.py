"""What is asked of a finished plan: the gamma index, biologically effective dose and setup error."""
