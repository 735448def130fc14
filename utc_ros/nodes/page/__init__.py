"""The 3-D page of `utc fly`. Only this folder imports viser."""
