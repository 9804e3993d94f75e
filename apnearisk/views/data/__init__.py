"""What the warehouse holds, and what an ingest or an import did."""
