"""The whole job on one well: condition, estimate, check, and keep the evidence."""
