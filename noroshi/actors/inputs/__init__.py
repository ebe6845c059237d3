"""Automatic inputs. Each hands what it gets to the inbox, where the town's rules decide."""
