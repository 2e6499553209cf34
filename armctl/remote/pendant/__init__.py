"""The browser pendant: one page, and a bridge from each of its tabs to the broker."""

from armctl.remote.pendant.site import serving_pendant

__all__ = ["serving_pendant"]
