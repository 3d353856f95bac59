"""Batch systems, each in one adapter behind the protocol `Scheduler`. None of it imports Ray."""
