"""`passthrough`: a backend's own answers, to requests that reach only what is published."""
