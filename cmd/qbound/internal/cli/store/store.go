// Package store is the command that checks and repairs a stopped server's data folder.
package store

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/qbound/qbound/cmd/qbound/internal/usage"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server"
)

// New returns the command.
func New() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "store",
		Short: "Check and repair a stopped server's data folder",
		Example: `  qbound store check data
  qbound store repair data`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usage.Errorf("store has no command %q; write check or repair", args[0])
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "check DIR",
		Short: "Say what is damaged, and change nothing",
		Long: `Read every record in DIR, the folder of serve's --data, and change nothing.

It prints a line for each damaged file, and for each link that has lost something, and then fails.`,
		Example: "  qbound store check data",
		Args:    oneFolder,
		RunE:    check,
	}, &cobra.Command{
		Use:   "repair DIR",
		Short: "Take the damage out, and keep every whole record",
		Long: `Take the damage out of DIR, the folder of serve's --data, and keep every whole record.

Each link goes on from where it was, and its status names what it has lost. The damaged bytes are
saved in DIR/damaged. A server does this by itself as it starts, unless it cannot tell all that
was lost.`,
		Example: "  qbound store repair data",
		Args:    oneFolder,
		RunE:    repair,
	})
	return cmd
}

func oneFolder(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return usage.Errorf("store %s takes one DIR, but got %d", cmd.Name(), len(args))
	}
	return nil
}

func check(cmd *cobra.Command, args []string) error {
	findings, err := server.CheckStore(args[0])
	if err != nil {
		return err
	}
	if len(findings) == 0 {
		return printLines(cmd, "Nothing needs repair.")
	}
	if err := printLines(cmd, findings...); err != nil {
		return err
	}
	return fmt.Errorf("the store is damaged; to keep all that is whole, run \"qbound store repair\" on %s", args[0])
}

func repair(cmd *cobra.Command, args []string) error {
	findings, err := server.RepairStore(cmd.Context(), args[0])
	switch {
	case err != nil:
		_ = printLines(cmd, findings...) // the repair's error matters more
		return err
	case len(findings) == 0:
		return printLines(cmd, "Nothing needs repair.")
	}
	return printLines(cmd, append(findings, "The store is repaired.")...)
}

func printLines(cmd *cobra.Command, lines ...string) error {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(wording.Printable(line) + "\n")
	}
	_, err := fmt.Fprint(cmd.OutOrStdout(), text.String())
	return err
}
