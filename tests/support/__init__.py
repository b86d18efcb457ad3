"""The test harness: real servers, stand-ins and independent checks of pictures."""
