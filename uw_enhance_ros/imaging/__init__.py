"""Operations that the methods share."""
