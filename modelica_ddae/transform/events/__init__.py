"""One event, one clock: what reacts to an event runs at the lead of that event, or has its rounds replayed."""
