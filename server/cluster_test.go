package server_test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	nats "github.com/nats-io/nats-server/v2/server"

	"github.com/qbound/qbound/server"
)

// newStore returns an empty store, of the kind that the contract is being run on.
var newStore = func(t *testing.T) server.Store { return server.Store{Dir: t.TempDir()} }

// contract is what every kind of store must do. Each test also runs by itself, on
// the embedded one.
var contract = map[string]func(*testing.T){
	"lifecycle":   TestLinkLifecycle,
	"names":       TestNamesReachOnlyTheirOwnLink,
	"restart":     TestLinkReportsEqualAnalyzeAcrossARestart,
	"settings":    TestSettingsChangeAtAPeriodBoundary,
	"bad batches": TestOneBadBatchEndsNoOther,
	"size":        TestSizeLinkGoesByTheLatestPeriods,
	"start":       TestWatchStartsAnywhere,
	"labels":      TestWatchByLabel,
	"verdicts":    TestWatchTellsOfVerdictChanges,
	"provisional": TestProvisionalReportsStalenessAndHeartbeats,
	"stalled":     TestStalledWatcherHoldsUpNoOther,
	"retention":   TestRetentionKeepsWhatHasNoReportYet,
	"restore":     TestRestoredLinksGoOnAsTheOriginals,
}

// A cluster is three NATS servers on loopback. Each store is an account of its own.
type cluster struct {
	servers []*nats.Server
	stores  int
}

const clusterStores = 20

func startCluster(t *testing.T) *cluster {
	t.Helper()
	return startClusterWith(t, "")
}

// startClusterWith starts a cluster with some more settings of JetStream.
func startClusterWith(t *testing.T, jetStream string) *cluster {
	t.Helper()
	var listeners []net.Listener
	var routes []string
	for range 3 {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		listeners, routes = append(listeners, l), append(routes, fmt.Sprintf("%q", "nats://"+l.Addr().String()))
	}
	accounts := ""
	for i := range clusterStores {
		accounts += fmt.Sprintf("s%d {jetstream: enabled, users: [{user: s%[1]d, password: secret}]}\n", i)
	}
	c := new(cluster)
	for i, l := range listeners {
		opts := &nats.Options{NoSigs: true, NoLog: true}
		err := opts.ProcessConfigString(fmt.Sprintf(`
			server_name: n%d, listen: "127.0.0.1:-1", jetstream {store_dir: %q, %s}
			cluster {name: test, listen: %q, routes: [%s]}
			accounts {%s}`, i, t.TempDir(), jetStream, l.Addr(), strings.Join(routes, ","), accounts))
		var s *nats.Server
		_ = l.Close()
		if err == nil {
			s, err = nats.NewServer(opts)
		}
		if err != nil {
			t.Fatal(err)
		}
		s.Start()
		t.Cleanup(func() {
			s.Shutdown()
			s.WaitForShutdown()
		})
		c.servers = append(c.servers, s)
		if !s.ReadyForConnections(30 * time.Second) {
			t.Fatal("a NATS server did not start")
		}
	}
	return c
}

func (c *cluster) newStore(*testing.T) server.Store {
	var urls []string
	for _, s := range c.servers {
		urls = append(urls, fmt.Sprintf("nats://s%d:secret@%s", c.stores, s.Addr()))
	}
	c.stores++
	return server.Store{Cluster: server.Cluster{URLs: strings.Join(urls, ","), Partitions: 2}}
}

func TestContractOnACluster(t *testing.T) {
	embedded := newStore
	defer func() { newStore = embedded }()
	newStore = startCluster(t).newStore
	for name, test := range contract {
		t.Run(name, test)
	}

	t.Run("any node takes any call", func(t *testing.T) {
		store := newStore(t)
		nodes, bits := []*live{startLive(t, store), startLive(t, store), startLive(t, store)}, wavering(1, 90)
		nodes[0].create("a", "")
		w := nodes[1].watch("a", "")
		for at := 0; at < len(bits); at += 5 {
			nodes[at%3].store("a", at, bits[at:at+5])
			if got := nodes[(at+1)%3].status("a").GetNextSlot(); got != uint64(at+5) {
				t.Fatalf("another node says %d slots, want %d", got, at+5)
			}
		}
		w.reports(0, 9)
	})
}
