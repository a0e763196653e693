// Package backup is the command that saves every link of a running server.
package backup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/call"
	"github.com/qbound/qbound/cmd/qbound/internal/usage"
)

// New returns the command.
func New() *cobra.Command {
	var server call.Flags
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save every link of a running server",
		Long: `Save every link of a running server, with its retained samples and reports.

FILE is replaced only once the backup is whole; - is standard output. It needs a write token.
If the server's store has lost records, the command names them and fails, and saves all the rest
as FILE.incomplete.`,
		Example: `  qbound backup links.backup

  # Move an embedded store to a cluster
  qbound backup - --server old:7433 | qbound restore - --server new:7433`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usage.Errorf("backup takes one FILE, or - for standard output, but got %d", len(args))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			return server.Do(cmd, func(c *client.Client) error { return backUp(cmd, c, args[0]) })
		},
	}
	cmd.Flags().SortFlags = false
	server.AddServer(cmd.Flags())
	return cmd
}

func backUp(cmd *cobra.Command, c *client.Client, path string) error {
	if path == "-" {
		return c.Backup(cmd.Context(), cmd.OutOrStdout())
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return usage.Errorf("%s is not a file; name one, or write - and redirect standard output", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".qbound-backup-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name()) //nolint:errcheck // It is gone, unless the backup failed.
	failed := c.Backup(cmd.Context(), file)
	saved := errors.Join(file.Sync(), file.Close())
	if status.Code(failed) == codes.DataLoss && saved == nil {
		if err := os.Rename(file.Name(), path+".incomplete"); err != nil {
			return errors.Join(failed, err)
		}
		return fmt.Errorf("%w. All the rest is in %s.incomplete, which can be restored", failed, path)
	}
	if err := errors.Join(failed, saved); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
