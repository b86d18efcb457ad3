"""What the readers of WMS, WMTS and TMS capabilities share."""
