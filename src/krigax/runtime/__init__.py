"""Running a job: chunks, shape buckets, threads and devices."""
