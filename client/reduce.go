package client

import (
	"context"

	qboundv1 "github.com/qbound/qbound/gen/qbound/v1"
)

// The messages of Reduce. Their fields are documented in package qboundv1.
type (
	// ReduceRequest asks for a lower and an upper histogram on few values.
	ReduceRequest = qboundv1.ReduceRequest
	// ReduceToBins sizes them by a number of values.
	ReduceToBins = qboundv1.ReduceRequest_Bins
	// ReduceToAccuracy sizes them by the gap between their mean rewards.
	ReduceToAccuracy = qboundv1.ReduceRequest_Accuracy
	// ReduceMethod chooses the values to keep.
	ReduceMethod = qboundv1.ReduceMethod
	// Reward is the function whose mean a reduction should keep.
	Reward = qboundv1.Reward
	// RewardPower is the reward that is a power of the value.
	RewardPower = qboundv1.Reward_Power
	// RewardExcessOver is the reward that is the excess over a threshold.
	RewardExcessOver = qboundv1.Reward_ExcessOver
	// RewardByList is the reward that a RewardList gives.
	RewardByList = qboundv1.Reward_List
	// RewardList has a reward for each value.
	RewardList = qboundv1.RewardList
	// ComparedQueue is a queue to feed with each histogram.
	ComparedQueue = qboundv1.ComparedQueue
	// HbspOptions shapes HBSP's classes.
	HbspOptions = qboundv1.HbspOptions
	// ReduceResponse holds the bounding histograms.
	ReduceResponse = qboundv1.ReduceResponse
	// QueueBrackets is the steady state of a ComparedQueue.
	QueueBrackets = qboundv1.QueueBrackets
	// HbspApproximation is HBSP's answer, which is not a bound.
	HbspApproximation = qboundv1.HbspApproximation
	// Estimate is a figure that carries no guarantee.
	Estimate = qboundv1.Estimate
)

// The methods of reduction.
const (
	ReduceOptimal    = qboundv1.ReduceMethod_REDUCE_METHOD_OPTIMAL
	ReduceGreedy     = qboundv1.ReduceMethod_REDUCE_METHOD_GREEDY
	ReduceOnePass    = qboundv1.ReduceMethod_REDUCE_METHOD_ONE_PASS
	ReduceEqualWidth = qboundv1.ReduceMethod_REDUCE_METHOD_EQUAL_WIDTH
)

// Reduce bounds a histogram by a lower and an upper one on fewer values.
func (c *Client) Reduce(ctx context.Context, req *ReduceRequest) (*ReduceResponse, error) {
	resp, err := c.analysis.Reduce(ctx, req)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	return resp, nil
}
