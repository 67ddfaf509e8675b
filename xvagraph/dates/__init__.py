"""Calendars, tenors, day counts and schedules, on arrays of dates."""
