package journal

import (
	"context"
	"encoding/json"
	"time"
)

// checkSync warns of the servers that do not sync every write. Only the system account is
// told, so this needs an operator to have shared that one request.
func (e *external) checkSync(ctx context.Context) {
	const subject, answerWait = "$SYS.REQ.SERVER.PING.JSZ", 300 * time.Millisecond
	told := false
	_ = e.complaints.unlessDenied(ctx, func(ctx context.Context) error { // however it ends, there are no more answers
		answers, err := e.conn.SubscribeSync(e.conn.NewInbox())
		if err != nil {
			return err
		}
		defer answers.Unsubscribe() //nolint:errcheck // It fails only on a closed connection.
		if err := e.conn.PublishRequest(subject, answers.Subject, nil); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, answerWait)
		defer cancel()
		for {
			m, err := answers.NextMsgWithContext(ctx)
			if err != nil {
				return err
			}
			var answer struct {
				Server struct{ Name string }
				Data   struct {
					Config struct {
						StoreDir   string `json:"store_dir"`
						SyncAlways bool   `json:"sync_always"`
					}
				}
			}
			if json.Unmarshal(m.Data, &answer) != nil || answer.Data.Config.StoreDir == "" {
				continue // it has no JetStream
			}
			told = true
			if !answer.Data.Config.SyncAlways {
				e.log.Warn("NATS does not sync every write, so a loss of power can lose acknowledged samples; set its sync_interval to always", "server", answer.Server.Name)
			}
		}
	})
	if !told {
		e.log.Info("NATS does not tell this account whether it syncs every write; check that its sync_interval is always")
	}
}
