package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/qbound/qbound/cmd/qbound/internal/cli/clitest"
)

// faultPartitions is few, since each stream costs the NATS servers heartbeats.
const faultPartitions = 2

// A fault is a kind of failure. Its function causes one, and ends it.
type fault struct {
	name    string
	inflict func(*injector)
}

// faults take turns.
var faults = []fault{
	{"kill a node", func(in *injector) { in.restart(in.anyNode()) }},
	{"cut a NATS server from its peers", func(in *injector) { in.isolate(in.storeOf(in.anyNode()), bothWays) }},
	{"pause a node", func(in *injector) { in.anyNode().pause(in.length()) }},
	{"cut a node from NATS", func(in *injector) { in.cutNode(bothWays) }},
	{"kill a stream's leader", func(in *injector) { in.restart(in.anyLeader()) }},
	{"cut a NATS server from its peers, one way", func(in *injector) { in.isolate(in.anyLeader(), in.oneWay()) }},
	{"cut all NATS servers from each other", (*injector).loseMajority},
	{"pause a stream's leader", func(in *injector) { in.anyLeader().pause(2 * in.length()) }},
	{"cut a node from NATS, one way", func(in *injector) { in.cutNode(in.oneWay()) }},
	{"cut a stream's leader from its peers, and send nodes to it", (*injector).depose},
	{"cut a stream's leader from one peer", (*injector).cutPair},
}

// An injector causes faults in a rig, one at a time.
type injector struct {
	*rig
	rng  *rand.Rand
	js   jetstream.JetStream
	load *workload
}

// connect returns the test's own connection to the NATS servers.
func (r *rig) connect() jetstream.JetStream {
	conn, err := nats.Connect(addresses(r.stores, 0), nats.SetCustomDialer(r.caller), nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond))
	clitest.Must(r.t, err)
	r.t.Cleanup(conn.Close)
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(time.Second))
	clitest.Must(r.t, err)
	return js
}

// length returns how long a short fault lasts.
func (in *injector) length() time.Duration {
	return time.Duration(in.rng.ExpFloat64() * float64(700*time.Millisecond))
}

// hold sleeps for a random time between two counts of seconds.
func (in *injector) hold(least, most float64) {
	time.Sleep(time.Duration((least + (most-least)*in.rng.Float64()) * float64(time.Second)))
}

func (in *injector) anyNode() *daemon { return in.nodes[in.rng.IntN(len(in.nodes))] }

// anyLeader returns the leader of some stream.
func (in *injector) anyLeader() (leader *daemon) {
	all := streams()
	stream := all[in.rng.IntN(len(all))]
	clitest.Must(in.t, eventually(func() (err error) {
		leader, err = in.leaderOf(stream)
		return err
	}))
	return leader
}

// streams lists those that hold links, by the names of docs/storage.md.
func streams() []string {
	names := []string{"QBOUND_DEFINITIONS_0"}
	for p := range faultPartitions {
		names = append(names, fmt.Sprint("QBOUND_SEGMENTS_", p), fmt.Sprint("QBOUND_RESULTS_", p), fmt.Sprint("QBOUND_CHECKPOINTS_", p))
	}
	return names
}

func (in *injector) leaderOf(stream string) (*daemon, error) {
	s, err := in.js.Stream(in.t.Context(), stream)
	if err != nil {
		return nil, err
	}
	return in.storeNamed(s.CachedInfo().Cluster.Leader)
}

func (r *rig) storeNamed(name string) (*daemon, error) {
	i, err := strconv.Atoi(name)
	if err != nil {
		return nil, fmt.Errorf("no NATS server is named %q", name)
	}
	return r.stores[i], nil
}

// monitor decodes a page of a NATS server's monitoring.
func (d *daemon) monitor(path string, into any) error {
	page, err := d.get(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(page, into)
}

// storeOf returns the NATS server that a node is connected to.
func (in *injector) storeOf(node *daemon) (store *daemon) {
	clitest.Must(in.t, eventually(func() error {
		var latest time.Time // a server may still list a connection that the node has given up
		for _, d := range in.stores {
			var page struct {
				Connections []struct {
					IP    string
					Start time.Time
				}
			}
			if err := d.monitor("/connz", &page); err != nil {
				return err
			}
			for _, c := range page.Connections {
				if c.IP == node.host.ip && c.Start.After(latest) {
					store, latest = d, c.Start
				}
			}
		}
		if store == nil {
			return errors.New("the node has no NATS server")
		}
		return nil
	}))
	return store
}

func (in *injector) restart(d *daemon) {
	d.kill()
	time.Sleep(in.length() / 4)
	d.start()
}

// A direction returns the routes to cut between a daemon and some others.
type direction func(d *daemon, others ...*daemon) []route

func outward(d *daemon, others ...*daemon) (routes []route) {
	for _, other := range others {
		routes = append(routes, route{d.host, other.host})
	}
	return routes
}

func inward(d *daemon, others ...*daemon) (routes []route) {
	for _, other := range others {
		routes = append(routes, route{other.host, d.host})
	}
	return routes
}

func bothWays(d *daemon, others ...*daemon) []route {
	return append(outward(d, others...), inward(d, others...)...)
}

func (in *injector) oneWay() direction { return []direction{outward, inward}[in.rng.IntN(2)] }

// others returns some daemons but one, in random order.
func (in *injector) others(all []*daemon, but *daemon) []*daemon {
	rest := slices.DeleteFunc(slices.Clone(all), func(d *daemon) bool { return d == but })
	in.rng.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
	return rest
}

// isolate cuts a NATS server from its peers, but not from its nodes. The cut lasts until
// the writers go on without that server, and its nodes have found another.
func (in *injector) isolate(store *daemon, way direction) {
	in.network.cut(way(store, in.others(in.stores, store)...)...)
	in.awaitWriters()
	for _, node := range in.nodes {
		clitest.Must(in.t, eventually(func() error {
			if in.storeOf(node) == store {
				return fmt.Errorf("%s stays with a NATS server that is cut off", node.addr)
			}
			return nil
		}))
	}
	time.Sleep(in.length())
	in.network.heal()
}

// cutNode cuts a node from every NATS server, but not from its clients. The cut lasts until
// the writers go on without that node.
func (in *injector) cutNode(way direction) {
	in.network.cut(way(in.anyNode(), in.stores...)...)
	in.awaitWriters()
	time.Sleep(in.length())
	in.network.heal()
}

// A follower calls an election after 4 to 9 s of silence. So these two cuts end before
// an election, during one or after.

func (in *injector) loseMajority() {
	s := in.stores
	in.network.cut(append(bothWays(s[0], s[1], s[2]), bothWays(s[1], s[2])...)...)
	in.hold(1, 9)
	in.network.heal()
}

func (in *injector) cutPair() {
	leader := in.anyLeader()
	in.network.cut(bothWays(leader, in.others(in.stores, leader)[0])...)
	in.hold(1, 9)
	in.network.heal()
}

// depose has nodes read from a leader that has been replaced, and does not know it: one
// that is cut off goes on answering for 10 to 20 s. One node is with it throughout. Another
// first sees the new leader's writes, and then finds the store older than that.
func (in *injector) depose() {
	old := in.gatherLeaders()
	peers, nodes := in.others(in.stores, old), in.others(in.nodes, nil)
	stays, returns, spare := nodes[0], nodes[1], nodes[2]
	cut := slices.Concat(bothWays(old, peers...), bothWays(stays, peers...), bothWays(spare, old))
	in.network.cut(slices.Concat(cut, bothWays(returns, old))...)
	in.awaitWriters()
	in.network.cut(slices.Concat(cut, bothWays(returns, peers...))...)
	in.hold(4, 7) // a node takes three seconds to give up a silent server
	in.network.heal()
}

// gatherLeaders has the leader of the whole NATS cluster lead every stream, and returns it.
// Any other server would refuse to read, as soon as it missed that one.
func (in *injector) gatherLeaders() (leader *daemon) {
	clitest.Must(in.t, eventually(func() error {
		var page struct {
			Cluster struct{ Leader string } `json:"meta_cluster"`
		}
		err := in.stores[0].monitor("/jsz", &page)
		if err == nil {
			leader, err = in.storeNamed(page.Cluster.Leader)
		}
		if err != nil {
			return err
		}
		var moving error
		for _, stream := range streams() {
			now, err := in.leaderOf(stream)
			if err == nil && now != leader {
				ctx, cancel := context.WithTimeout(in.t.Context(), time.Second)
				_, err = in.js.Conn().RequestWithContext(ctx, "$JS.API.STREAM.LEADER.STEPDOWN."+stream, fmt.Appendf(nil, `{"placement": {"preferred": %q}}`, page.Cluster.Leader))
				cancel()
				err = errors.Join(err, fmt.Errorf("%s has another leader", stream))
			}
			moving = errors.Join(moving, err)
		}
		return moving
	}))
	return leader
}

// awaitWriters returns once every link has had new samples acknowledged.
func (in *injector) awaitWriters() {
	in.t.Helper()
	if err := in.load.progress(); err != nil {
		in.t.Fatal(err)
	}
}
