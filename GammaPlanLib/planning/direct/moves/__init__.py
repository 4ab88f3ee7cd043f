"""The ways in which the shots of one cluster of lesions get better."""
