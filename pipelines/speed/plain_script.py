"""The yardstick for whole commands: what a user would write in place of surfimaging, for hcp200."""

import sys

import numpy as np
from scipy.io import loadmat
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

if __name__ == "__main__":
    matrices = loadmat(f"{sys.argv[1]}/HCP_200sub_data.mat", variable_names=["CSA_networks"])["CSA_networks"]
    y = np.genfromtxt(f"{sys.argv[1]}/participants.tsv", delimiter="\t", names=True)["ReadEng_AgeAdj"]
    X = np.log1p((matrices + matrices.swapaxes(0, 1))[np.triu_indices(len(matrices), 1)].T)
    model = make_pipeline(StandardScaler(), RidgeCV(alphas=np.geomspace(1, 1e6, 13)))
    print(cross_val_score(model, X, y, cv=KFold(5, shuffle=True, random_state=0)).mean())
