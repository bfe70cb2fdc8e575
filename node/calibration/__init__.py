"""Finding what turns a radio's dBFS into dBm."""
