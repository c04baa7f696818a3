"""What lies beside a cube or in its attributes: records, metadata and references."""
