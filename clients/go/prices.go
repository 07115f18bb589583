// Prices solves a limited-participation economy on a ctsolver server, and prints its prices.
package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"

	api "ctsolver/v1"
)

func number(value float64) *api.Number {
	return &api.Number{Form: &api.Number_Value{Value: value}}
}

// economy has a saver who may only lend, and a holder of the stock who borrows.
func economy(saverRiskAversion float64) *api.Economy {
	return &api.Economy{
		Name:    "Limited participation",
		Horizon: number(10),
		Shocks:  []string{"output"},
		Output:  &api.Output{Drift: number(0.0183), Volatility: map[string]*api.Number{"output": number(0.0357)}},
		Assets: []*api.Asset{
			{Name: "stock", Dividend: &api.Series{Form: &api.Series_Value{Value: 1}}, Supply: number(1)},
		},
		Agents: []*api.Agent{{
			Name:         "saver",
			RiskAversion: number(saverRiskAversion),
			Impatience:   number(0.02),
			Trades:       &api.Names{}, // Present and empty: no stock.
			Cash:         number(3),
		}, {
			Name:         "holder",
			RiskAversion: number(2),
			Impatience:   number(0.02),
			Holdings:     map[string]*api.Number{"stock": number(1)},
			Cash:         number(-3),
		}},
	}
}

func solve(ctx context.Context, client api.SolverServiceClient, economy *api.Economy) (*api.Solution, error) {
	model := &api.Model{Source: &api.Model_Economy{Economy: economy}}
	stream, err := client.StreamSolve(ctx, &api.StreamSolveRequest{Model: model})
	if err != nil {
		return nil, err
	}
	var solution *api.Solution
	for {
		response, err := stream.Recv()
		if err == io.EOF {
			return solution, nil
		} else if err != nil {
			return nil, err
		}
		if progress := response.GetProgress(); progress != nil {
			fmt.Fprintf(os.Stderr, "%s: %.0f%%\n", progress.Stage, 100*progress.Fraction)
		} else {
			solution = response.GetSolution()
		}
	}
}

func show(label string, all []*api.Values) {
	for _, values := range all {
		fmt.Printf("%s share=%v price=%v rate=%v\n",
			label, values.Share["saver"], values.Price["stock"], values.GetInterestRate())
	}
}

func run(address string, saverRiskAversion float64) error {
	connection, err := connect(address, os.Getenv("CTSOLVER_TOKEN"), os.Getenv("CTSOLVER_CA"))
	if err != nil {
		return err
	}
	defer connection.Close()
	client, ctx := api.NewSolverServiceClient(connection), context.Background()

	solution, err := solve(ctx, client, economy(saverRiskAversion))
	if err != nil {
		return err
	}
	for _, warning := range solution.Warnings {
		fmt.Fprintln(os.Stderr, "Warning:", warning)
	}
	fmt.Printf("%s error=%v\n", solution.Status, solution.ErrorEstimate)
	show("initial", solution.Equilibria)

	request := &api.EvaluateRequest{SolutionId: solution.Id}
	for _, share := range []float64{0.25, 0.5, 0.75} {
		request.Points = append(request.Points, &api.Point{Share: map[string]float64{"saver": share}})
	}
	response, err := client.Evaluate(ctx, request)
	if err != nil {
		return err
	}
	show("point", response.Values)
	return nil
}

func main() {
	arguments := append(os.Args[1:], "6")
	if len(arguments) < 2 || len(arguments) > 3 {
		usage()
	}
	riskAversion, err := strconv.ParseFloat(arguments[1], 64)
	if err != nil {
		usage()
	}
	if err := run(arguments[0], riskAversion); err != nil {
		fmt.Fprintln(os.Stderr, "Error:", explained(err))
		os.Exit(1)
	}
}

func usage() {
	fmt.Fprintln(os.Stderr, "Usage: prices [https://]HOST:PORT [SAVER_RISK_AVERSION]")
	os.Exit(2)
}
