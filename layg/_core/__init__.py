"""What every layer shares: errors, records, the Protocols, the registry and the settings."""
