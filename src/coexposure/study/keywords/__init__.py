"""What a user says of a study: its keywords, and the public classes that some of them take."""
