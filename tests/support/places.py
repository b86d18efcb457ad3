"""What the test servers draw, and where."""

from typing import NamedTuple


class Dot(NamedTuple):
    lon: float
    lat: float
    colour: tuple[int, int, int]


# Any two colours differ by at least 100 in one band, and none is grey.
DOTS = {
    "lisbon": Dot(-9.1393, 38.7223, (240, 20, 20)),
    "paris": Dot(2.3522, 48.8566, (20, 20, 240)),
    "vienna": Dot(16.3738, 48.2082, (20, 240, 20)),
    "athens": Dot(23.7275, 37.9838, (240, 130, 20)),
    "stockholm": Dot(18.0686, 59.3293, (240, 20, 240)),
    "gothenburg": Dot(11.9746, 57.7089, (20, 130, 130)),
    "kiruna": Dot(20.2253, 67.8558, (130, 20, 20)),
    "brooklyn": Dot(-73.9442, 40.6782, (130, 20, 240)),
    "denver": Dot(-104.9903, 39.7392, (20, 240, 240)),
    "seattle": Dot(-122.3321, 47.6062, (240, 240, 20)),
    "quito": Dot(-78.4678, -0.1807, (240, 20, 130)),
    "nairobi": Dot(36.8219, -1.2921, (20, 130, 20)),
    "tokyo": Dot(139.6917, 35.6895, (20, 130, 240)),
    "sydney": Dot(151.2093, -33.8688, (130, 240, 20)),
    "funafuti": Dot(179.1962, -8.5211, (130, 20, 130)),
    "tonga": Dot(-175.2018, -21.1393, (20, 240, 130)),
    "svalbard": Dot(15.6267, 78.2232, (130, 130, 20)),
    "arctic": Dot(-120.0, 87.0, (20, 20, 130)),
    "mcmurdo": Dot(166.6682, -77.8463, (240, 130, 130)),
    "antarctic": Dot(60.0, -87.0, (130, 130, 240)),
}
DOT_DIAMETER = 12

# Boxes are west, south, east, north in degrees.
REGION_BOX = (5, 45, 11, 48)
REGION_COLOUR = (200, 90, 160)
REGION_SCALES = (50_000, 20_000_000)

# Each dimension's layer fills this box with one colour a value. The default is the last season,
# and the first depth and band.
SWATCH_BOX = (-20, 20, 40, 70)
SEASONS = {
    "2025-01-15": (70, 110, 220),
    "2025-04-15": (90, 200, 90),
    "2025-07-15": (240, 200, 40),
    "2025-10-15": (190, 90, 30),
}
DEPTHS = {0: (170, 230, 250), 100: (60, 140, 210), 1000: (10, 30, 100)}
BANDS = {"red": (220, 40, 40), "green": (40, 180, 40), "infrared": (110, 30, 130)}

# Only QGIS Server draws these. Its rules hold between scale denominators, and 0 is no limit.
QGIS_COLOURS = {"upper": (250, 210, 0), "frame": (0, 0, 0), "lower": (0, 160, 160)}
QGIS_RULES = {(0, 10_000): (200, 0, 0), (10_000, 0): (0, 0, 200)}
