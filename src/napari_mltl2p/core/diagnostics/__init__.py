"""What there is to say of a result: findings and doubts."""
