"""Reading a backend's answer to GetFeatureInfo, in any of its formats."""
