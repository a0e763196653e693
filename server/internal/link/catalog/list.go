package catalog

import (
	"cmp"
	"context"
	"encoding/base64"
	"iter"

	"google.golang.org/protobuf/proto"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
	"github.com/qbound/qbound/internal/wording"
	"github.com/qbound/qbound/server/internal/link/store"
	"github.com/qbound/qbound/server/internal/wire"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	maxPageBytes    = 3 << 20
)

// List returns a page of links, in order of name. A page's token is the name of
// the last link before it.
func (c *Catalog) List(ctx context.Context, req *qboundv1.ListLinksRequest) (*qboundv1.ListLinksResponse, error) {
	size := int(cmp.Or(req.GetPageSize(), defaultPageSize))
	if size > maxPageSize {
		return nil, wire.Invalid("page_size", "%s is past the limit of %s", wording.Number(size), wording.Number(maxPageSize))
	}
	after, err := base64.RawURLEncoding.DecodeString(req.GetPageToken())
	if err != nil {
		return nil, wire.Invalid("page_token", "it is not one that the server gave")
	}
	if err := store.CheckLabels("labels", req.GetLabels()); err != nil {
		return nil, err
	}
	if err := c.store.CatchUp(ctx); err != nil {
		return nil, err
	}
	states := c.store.View.After(string(after), req.GetLabels(), size+1) // one more shows if there is another page

	page, bytes := &qboundv1.ListLinksResponse{}, 0
	for i, s := range states {
		if i == size || bytes > maxPageBytes {
			page.NextPageToken = base64.RawURLEncoding.EncodeToString([]byte(states[i-1].Def.Name()))
			break
		}
		page.Links = append(page.Links, s.Describe())
		bytes += proto.Size(page.Links[i])
	}
	return page, nil
}

// All returns a [store.State.Glance] at every link, as this node last heard of it.
func (c *Catalog) All() iter.Seq[*qboundv1.Link] {
	return func(yield func(*qboundv1.Link) bool) {
		for _, s := range c.store.View.States() {
			if !yield(s.Glance()) {
				return
			}
		}
	}
}
