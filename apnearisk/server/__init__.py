"""The web server around the pages: who gets in, and how visitors share the machine."""
