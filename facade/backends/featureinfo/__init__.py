"""The forms that answers to GetFeatureInfo come in."""
