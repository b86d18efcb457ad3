from tests.operation.fixtures import command, painter, skip_time, usual_log_level

__all__ = ["command", "painter", "skip_time", "usual_log_level"]
