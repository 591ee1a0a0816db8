"""Samplers. They see a Target and know no epidemiology."""
