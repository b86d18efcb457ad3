"""What `/metrics` says. A `facade` is a running one, or Flask's test client."""

from prometheus_client.parser import text_string_to_metric_families


def samples(facade):
    families = text_string_to_metric_families(facade.get("/metrics").text)
    return [sample for family in families for sample in family.samples]


def matching(facade, name, **labels):
    return [s for s in samples(facade) if s.name == name and labels.items() <= s.labels.items()]


def total(facade, name, **labels):
    return sum(sample.value for sample in matching(facade, name, **labels))


def state(facade, name, **labels):
    """The one state whose series is 1."""
    (found,) = [s.labels["state"] for s in matching(facade, name, **labels) if s.value]
    return found
