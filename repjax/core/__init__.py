"""What every layer needs: checks of arguments, records, protocols and the limits of the machine."""
