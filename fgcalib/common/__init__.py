"""What every package uses: geometry, units, messages, atomic writes, significance levels."""
