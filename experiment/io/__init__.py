"""Files, formats, sample sheets and writers."""
