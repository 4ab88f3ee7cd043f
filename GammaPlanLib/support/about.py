"""What the project says about itself, in every place that a user looks."""

NAME = "GammaPlan"
VERSION = "0.3.0"
MANUFACTURER = "GammaPlan research software"  # as exported DICOM files name their maker
DISCLAIMER = (
    "GammaPlan is research software, not a medical device. Do not use it to treat patients. "
    "It is not affiliated with Elekta, whose planning system has the same name."
)
NOT_MODELLED = "Collisions and couch reach are not modelled."
