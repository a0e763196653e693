package chart

import (
	"math"

	"github.com/qbound/qbound/client"
	"github.com/qbound/qbound/cmd/qbound/internal/quantity"
	"github.com/qbound/qbound/cmd/qbound/internal/render"
)

// Size draws the curve of loss against size, with the limit and the recommendation.
func Size(title string, resp *client.SizeResponse) Figure {
	style, resource := quantity.Bits, render.ResourceName(resp.GetResource())
	if resp.GetResource() == client.ResourceCapacity {
		style = quantity.BitsPerSecond
	}
	independent := series{name: "independent model", color: blue, width: 3}
	correlated := series{name: "correlated model", color: orange, width: 3}
	observed := series{name: "observed", color: ink}
	var end float64
	for _, p := range resp.GetCurve() {
		end = p.GetSize()
		independent.points = append(independent.points, point{end, spanOf(p.GetIndependent())})
		correlated.points = append(correlated.points, point{end, spanOf(p.GetCorrelated())})
		observed.points = append(observed.points, point{end, exactly(p.GetObserved())})
	}

	var marks []series
	answer := "No " + resource + " is shown to meet the objective."
	if size := resp.GetRecommended(); !math.IsInf(size, 1) {
		end = max(end, size)
		answer = "Recommended " + resource + ": " + style.Digits(4).Up(size) + "."
		marks = append(marks, series{name: "recommended", color: green, points: []point{{size, exactly(0)}, {size, exactly(1)}}})
		if !resp.GetIndependenceHolds() {
			independent.name += " (does not fit this traffic)"
		}
	}
	limit := resp.GetSettings().GetObjective().GetMaxLossRatio()
	if limit > 0 {
		marks = append(marks, level("limit, "+quantity.Ratio.Format(limit), span{0, math.Inf(1)}, limit))
	}
	var doubts cautions
	doubts.addNotes(resp.GetNotes())
	if resp.GetCorrelated() == nil && !resp.GetIndependenceHolds() && !math.IsInf(resp.GetRecommended(), 1) {
		doubts.add("the independent model does not fit")
	}
	return Figure{title, answer + " This describes the traffic given, and is no forecast.", doubts, []panel{{
		"Loss ratio in the worst period", linearAxis(resource, end, style), ratioAxis(limit, quantity.Ratio),
		append([]series{independent, correlated, observed}, marks...),
	}}}
}
