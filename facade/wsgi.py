"""For any WSGI server: `facade.wsgi:app`, set up from `$FACADE_CONFIG` or `./backends.yaml`."""

from facade import create_app
from facade.logs import configure_logging

app = create_app()
configure_logging(app.extensions["facade"].settings.log)
