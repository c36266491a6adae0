"""The ensemble engine: many small filters, weighed by their record, under one learned band."""
