// Package share divides the server's cores among the solves that callers ask for.
package share

import "golang.org/x/sync/semaphore"

// A Pool has a unit for each solve that may run at once.
type Pool = semaphore.Weighted
