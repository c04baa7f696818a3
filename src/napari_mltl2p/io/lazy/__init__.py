"""Arrays that stay in their files until they are sliced."""
