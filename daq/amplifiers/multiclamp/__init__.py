"""The MultiClamp 700A and 700B, whose Commander program sends telegraphs as Windows messages."""
