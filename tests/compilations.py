"""Counting the programs that XLA compiles."""

import contextlib

import jax


@contextlib.contextmanager
def compilations():
    """A list that gains the name of each program."""
    names = []

    def note(event, duration, **details):
        if "backend_compile" in event:
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
