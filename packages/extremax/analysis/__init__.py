"""The pipeline that every system and job shares. Internal, but for the `analyze` calls."""
