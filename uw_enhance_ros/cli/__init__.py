"""The uw-enhance command: one file for each verb."""
