"""A small grid with wind in its north, and an official list of projects for it."""

import pypsa

_TYPE = "Al/St 240/40 4-bundle 380.0"


def coast(wind=4000.0):
    n = pypsa.Network()
    n.snapshot_weightings *= 8760
    buses = {"v_nom": [380, 380, 380, 220], "x": [9.0, 9.0, 10.0, 10.0], "y": [53.0, 51.8, 50.5, 50.5]}
    n.add("Bus", ["north", "middle", "south", "south220"], **buses)
    ends = {"bus0": ["north", "middle"], "bus1": ["middle", "south"]}
    n.add("Line", ["upper", "lower"], **ends, x=[33.0, 40.0], s_nom=1700.0, s_max_pu=0.7)
    n.add("Transformer", "step", bus0="south", bus1="south220", x=0.1, s_nom=600.0)
    n.add("Generator", ["wind", "gas"], bus=["north", "south"], p_nom=[wind, 5000], marginal_cost=[0, 30])
    n.add("Load", ["city", "town"], bus=["south", "south220"], p_set=[2500.0, 300.0])
    return n


def write_list(folder):
    lines = ",project_status,length,build_year,v_nom,x0,y0,x1,y1,num_parallel,type\n"
    (folder / "new_lines.csv").write_text(
        f"{lines}P1,in_permitting,300,2038,380,9.0,53.1,10.0,50.5,2,{_TYPE}\n"
        f"abroad,confirmed,,2030,380,9.0,53.0,20.0,50.0,2,{_TYPE}\n"
        f"local,confirmed,9,2030,380,9.0,53.0,9.1,53.0,2,{_TYPE}\n"
        f"done,under_construction,130,2020,380,9.0,51.81,9.0,53.0,2,{_TYPE}\n"
    )
    (folder / "upgraded_lines.csv").write_text(
        f"{lines}rebuilt,under_construction,160,2027,380,9.05,51.8,10.0,50.55,2,{_TYPE}\n"
    )
    (folder / "new_links.csv").write_text(
        ",project_status,length,build_year,p_nom,x0,y0,x1,y1\nP1,confirmed,900,2030,2000,9.0,53.0,10.0,50.5\n"
    )
    return folder
