package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/qbound/qbound/client"
)

// newArchiveCommand completes a command that takes one FILE, and calls a server.
func newArchiveCommand(cmd *cobra.Command, do func(cmd *cobra.Command, c *client.Client, path string) error) *cobra.Command {
	call := callFlags{connectFlags: connectFlags{server: defaultAddress}}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return usagef("%s takes one FILE, or - for a pipe, but got %d", cmd.Name(), len(args))
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return call.call(cmd.Context(), func(c *client.Client) error { return do(cmd, c, args[0]) })
	}
	cmd.Flags().SortFlags = false
	call.connectFlags.register(cmd.Flags())
	return cmd
}

func newBackupCommand() *cobra.Command {
	return newArchiveCommand(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save every link of a running server",
		Long: `Save every link of a running server, with its retained samples and reports.

FILE is replaced only once the backup is whole; - is standard output. It needs a write token.`,
		Example: `  qbound backup links.backup

  # Move an embedded store to a cluster
  qbound backup - --server old:7433 | qbound restore - --server new:7433`,
	}, backUp)
}

func backUp(cmd *cobra.Command, c *client.Client, path string) error {
	if path == "-" {
		return c.Backup(cmd.Context(), cmd.OutOrStdout())
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return usagef("%s is not a file; name one, or write - and redirect standard output", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".qbound-backup-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name()) //nolint:errcheck // It is gone, unless the backup failed.
	if err := errors.Join(c.Backup(cmd.Context(), file), file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func newRestoreCommand() *cobra.Command {
	return newArchiveCommand(&cobra.Command{
		Use:   "restore FILE",
		Short: "Add the links of a backup to a running server",
		Long: `Add the links of a backup to a running server; - is standard input.

Each link appears whole or not at all. Those already there are left as they are, so a restore that
failed may be run again.`,
		Example: `  qbound restore links.backup --server 127.0.0.1:7433`,
	}, restore)
}

func restore(cmd *cobra.Command, c *client.Client, path string) error {
	input := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close() //nolint:errcheck // It was only read.
		input = file
	}
	counts, err := c.Restore(cmd.Context(), input)
	if bad, ok := errors.AsType[*client.FieldError](err); ok {
		return fmt.Errorf("%s: %s", path, bad.Description)
	} else if err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Links restored: %d. Already there: %d.\n", counts.GetRestored(), counts.GetSkipped())
	return err
}
