package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"time"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/defaults"
	"github.com/qbound/qbound/server/internal/journal"
	"github.com/qbound/qbound/server/internal/link"
	"github.com/qbound/qbound/server/internal/link/retention"
	"github.com/qbound/qbound/server/internal/metrics"
	"github.com/qbound/qbound/server/internal/share"
)

// Store says where links are kept, and for how long.
type Store struct {
	// Dir is the folder of the embedded store. With neither it nor a cluster, a
	// server keeps no links.
	Dir string
	// Cluster is an external store, which any number of servers may share.
	Cluster Cluster
	// MaxAge and MaxBytes limit the samples and reports that are retained. Zero
	// means seven days, and 10 GiB. Samples that have no report yet are always kept.
	MaxAge   time.Duration
	MaxBytes int64
}

// Cluster says how to reach NATS JetStream.
type Cluster struct {
	// URLs lists its servers, with commas between. Empty means no cluster.
	URLs string
	// CredentialsFile, unless empty, names a NATS .creds file.
	CredentialsFile string
	// TLS, unless nil, secures the connection.
	TLS *tls.Config
	// Replicas and Partitions apply when the store is first made. Zero means three
	// replicas, or one on a lone server, and four partitions.
	Replicas, Partitions int
}

type linkService struct {
	qboundv1.UnimplementedLinkServiceServer
	nodes *link.Supervisor // nil with no store
	log   *slog.Logger

	// serving ends when the server begins to stop.
	serving context.Context
	drain   context.CancelFunc
}

func openLinks(store Store, maxLinks int, solves *share.Pool, solved func(time.Duration), log *slog.Logger) (*linkService, error) {
	if store.MaxAge < 0 || store.MaxBytes < 0 {
		return nil, errors.New("the limits on retention must not be negative")
	}
	if store.Dir != "" && store.Cluster.URLs != "" {
		return nil, errors.New("the store has both a folder and a cluster; give one")
	}
	s := &linkService{log: log}
	s.serving, s.drain = context.WithCancel(context.Background())
	if store.Dir == "" && store.Cluster.URLs == "" {
		return s, nil
	}
	var err error
	s.nodes, err = link.Supervise(link.Config{
		Journal:  journal.Config{Dir: store.Dir, Cluster: journal.Cluster(store.Cluster), Log: log},
		MaxLinks: maxLinks, Solves: solves, Solved: solved,
		Retention: retention.Policy{MaxAge: cmp.Or(store.MaxAge, defaults.RetainAge), MaxBytes: cmp.Or(store.MaxBytes, defaults.RetainBytes)},
	})
	return s, err
}

// hasStore reports whether the server keeps links.
func (s *linkService) hasStore() bool { return s.nodes != nil }

// ready reports whether the server should be sent calls.
func (s *linkService) ready() bool {
	return s.serving.Err() == nil && (s.nodes == nil || s.nodes.Ready())
}

// exportTo adds the links' metrics to m.
func (s *linkService) exportTo(m *metrics.Metrics) { m.ExportLinks(s.nodes.Links(), s.nodes.IsLeader) }

func (s *linkService) close() error {
	if s.nodes == nil {
		return nil
	}
	return s.nodes.Stop()
}

// node returns the node that takes a call.
func (s *linkService) node() (*link.Node, error) {
	if s.nodes == nil {
		return nil, errNoStore
	}
	return s.nodes.Node()
}

// whileServing returns a context for a call that would otherwise never end. It ends when the
// server begins to stop, or the call's node fails.
func (s *linkService) whileServing(ctx context.Context, n *link.Node) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	onStop := context.AfterFunc(s.serving, func() { cancel(errStopping) })
	onFailure := context.AfterFunc(n.Failed(), func() { cancel(n.Err()) })
	return ctx, func() {
		onStop()
		onFailure()
		cancel(nil)
	}
}

func (s *linkService) CreateLink(ctx context.Context, req *qboundv1.CreateLinkRequest) (*qboundv1.CreateLinkResponse, error) {
	n, err := s.node()
	if err != nil {
		return nil, err
	}
	l, err := n.Catalog.Create(ctx, req.GetLink())
	return &qboundv1.CreateLinkResponse{Link: l}, err
}

func (s *linkService) GetLink(ctx context.Context, req *qboundv1.GetLinkRequest) (*qboundv1.GetLinkResponse, error) {
	n, err := s.node()
	if err != nil {
		return nil, err
	}
	l, err := n.Catalog.Get(ctx, req.GetName())
	return &qboundv1.GetLinkResponse{Link: l}, err
}

func (s *linkService) ListLinks(ctx context.Context, req *qboundv1.ListLinksRequest) (*qboundv1.ListLinksResponse, error) {
	n, err := s.node()
	if err != nil {
		return nil, err
	}
	return n.Catalog.List(ctx, req)
}

func (s *linkService) UpdateLink(ctx context.Context, req *qboundv1.UpdateLinkRequest) (*qboundv1.UpdateLinkResponse, error) {
	n, err := s.node()
	if err != nil {
		return nil, err
	}
	l, err := n.Catalog.Update(ctx, req.GetLink(), req.GetUpdateMask().GetPaths())
	return &qboundv1.UpdateLinkResponse{Link: l}, err
}

func (s *linkService) DeleteLink(ctx context.Context, req *qboundv1.DeleteLinkRequest) (*qboundv1.DeleteLinkResponse, error) {
	n, err := s.node()
	if err != nil {
		return nil, err
	}
	return &qboundv1.DeleteLinkResponse{}, n.Catalog.Delete(ctx, req.GetName())
}

func (s *linkService) SizeLink(ctx context.Context, req *qboundv1.SizeLinkRequest) (*qboundv1.SizeLinkResponse, error) {
	n, err := s.node()
	if err != nil {
		return nil, err
	}
	return n.Solver.Size(ctx, req)
}

func (s *linkService) Watch(req *qboundv1.WatchRequest, stream qboundv1.LinkService_WatchServer) error {
	n, err := s.node()
	if err != nil {
		return err
	}
	ctx, done := s.whileServing(stream.Context(), n)
	defer done()
	err = n.Watches.Watch(ctx, req, stream.Send)
	return cmp.Or(context.Cause(ctx), err)
}
