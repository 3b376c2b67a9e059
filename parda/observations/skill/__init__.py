"""Skill at values that an analysis did not see. It works on whole tables, and nothing is collective."""
