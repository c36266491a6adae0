"""What a tick reports. The engines, the server and the client all read it from here."""
