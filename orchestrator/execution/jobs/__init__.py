"""The backend of `cluster=jobs`: a batch job for each try."""
