"""The tables that describe a study before any fit."""
